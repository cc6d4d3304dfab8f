# Off, as in the oldest of the vendors' releases.
set ADI_USE_OOC_SYNTHESIS 0

# As in the real one, system_bd.tcl comes from the current folder and runs inside this procedure.
proc adi_project_create {name part} {
  global ad_hdl_dir ADI_USE_OOC_SYNTHESIS
  set ::project [dict create NAME $name PART $part]
  try {
    source system_bd.tcl
  } finally {
    dump after_system_bd.txt
  }
  validate_bd_design
  set_property synth_checkpoint_mode [expr {$ADI_USE_OOC_SYNTHESIS ? "Hierarchical" : "None"}] system.bd
}

proc adi_project_run {name export} {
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
  close [open $name.sdk/system_top[expr {$missed ? "_bad_timing" : ""}].$export w]
  if {$missed} { error "ERROR: Timing Constraints NOT met!" }
}
