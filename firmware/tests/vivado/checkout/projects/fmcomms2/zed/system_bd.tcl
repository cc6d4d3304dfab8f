source ../common/fmcomms2_bd.tcl
dump $::env(STOCK_DESIGN)
