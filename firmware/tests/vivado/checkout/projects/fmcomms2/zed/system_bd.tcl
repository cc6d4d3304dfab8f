source ../common/fmcomms2_bd.tcl
dump stock.txt
