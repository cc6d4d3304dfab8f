# Makes the Vivado project and builds it. build.sh runs this, from this folder.

set fadeloop_project {{ board.project }}
set fadeloop_part {{ board.part }}
set fadeloop_reference [file normalize $::env(ADI_HDL_DIR)/{{ reference.folder }}]

# crossings.xdc names the ports of a cell, which only synthesis out of context is sure to keep.
set ADI_USE_OOC_SYNTHESIS 1

set ad_hdl_dir [file normalize $::env(ADI_HDL_DIR)]
source $ad_hdl_dir/{{ reference.environment }}
source $ad_hdl_dir/projects/scripts/adi_project_xilinx.tcl
source $ad_hdl_dir/projects/scripts/adi_board.tcl

# This sources the system_bd.tcl beside it.
{{ reference.create }}

adi_project_files $fadeloop_project [list \
{% for file in reference.files %}
  $ad_hdl_dir/{{ file }} \
{% endfor %}
  $fadeloop_reference/system_top.v \
  $fadeloop_reference/system_constr.xdc]
{% for line in reference.settings %}
{{ line }}
{% endfor %}

# The core leaves little space or slack.
set_property strategy Performance_ExplorePostRoutePhysOpt [get_runs impl_1]
adi_project_run $fadeloop_project
