source ../common/fmcomms2_bd.tcl
dump $::env(STOCK_DESIGN)
close [open mem_init_sys.txt w]
