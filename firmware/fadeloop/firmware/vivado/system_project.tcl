# Makes the Vivado project and builds it. build.sh runs this, from this folder.

set ad_hdl_dir [file normalize $::env(ADI_HDL_DIR)]
source $ad_hdl_dir/scripts/adi_env.tcl
source $ad_hdl_dir/projects/scripts/adi_project_xilinx.tcl
source $ad_hdl_dir/projects/scripts/adi_board.tcl

# This sources the system_bd.tcl beside it.
{% if board == "pluto" %}
adi_project_create {{ project }} 0 {} xc7z010clg225-1
{% else %}
adi_project {{ project }}
{% endif %}

adi_project_files {{ project }} [list \
  $ad_hdl_dir/{{ reference }}/system_top.v \
  $ad_hdl_dir/{{ reference }}/system_constr.xdc \
{% if board == "zedboard" %}
  $ad_hdl_dir/projects/common/zed/zed_system_constr.xdc \
{% endif %}
  $ad_hdl_dir/library/common/ad_iobuf.v]
{% if board == "pluto" %}

# system_constr.xdc places the processor's pins and defines its clocks itself.
set_property is_enabled false [get_files *system_sys_ps7_0.xdc]
{% endif %}

# The core leaves little room or slack.
set_property strategy Performance_ExplorePostRoutePhysOpt [get_runs impl_1]
adi_project_run {{ project }}
