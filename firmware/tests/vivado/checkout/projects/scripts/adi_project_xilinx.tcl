proc adi_project {name} {
  adi_project_create $name 0 {} [expr {[string match *_zed* $name] ? "xc7z020clg484-1" : $::p_device}]
}

# As in the real one, system_bd.tcl comes from the current folder and runs inside this procedure.
proc adi_project_create {name mode parameters part} {
  global ad_hdl_dir
  set_property part $part project
  dict set ::files system_sys_ps7_0.xdc system_sys_ps7_0.xdc
  source system_bd.tcl
  validate_bd_design
}

proc adi_project_files {name paths} {
  foreach path $paths { add_files [list $path] }
}

proc adi_project_run {name} {
  dump design.txt
  if {[info exists ::env(RUN_ERROR)]} {
    file mkdir $name.runs/impl_1
    exec echo "INFO: a step\n$::env(RUN_ERROR)" > $name.runs/impl_1/runme.log
    error "ERROR: \[Common 17-39\] 'wait_on_runs' failed due to earlier errors."
  }
  lassign $::env(SLACKS) setup hold
  set report [open timing_impl.log w]
  puts $report "| Design Timing Summary\n| ---------------------\n"
  puts $report "  WNS(ns)  TNS(ns)  TNS Failing Endpoints  TNS Total Endpoints  WHS(ns)  THS(ns) ..."
  puts $report "  -------  -------  ---------------------  -------------------  -------  -------"
  puts $report "  $setup  0.000  0  51234  $hold  0.000  0  51234  1.250  0.000  0  30123  \n"
  close $report
  file mkdir $name.sdk
  set missed [expr {$setup < 0 || $hold < 0}]
  close [open $name.sdk/system_top[expr {$missed ? "_bad_timing" : ""}].$::env(EXPORT) w]
  if {$missed} { error "ERROR: Timing Constraints NOT met!" }
}
