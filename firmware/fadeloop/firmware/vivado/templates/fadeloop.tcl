# Puts fadeloop_board into one of ADI's block designs. system_bd.tcl says where.

# Runs the reference design's own script, which must see the variables of the ADI procedure that
# called system_bd.tcl. It runs in this folder, so that what it writes stays out of the checkout,
# and so the scripts that it sources by a relative path need their folder put in front.
proc fadeloop_source_reference {} {
  set file [open $::fadeloop_reference/system_bd.tcl]
  set script [read $file]
  close $file
  uplevel 1 [string map {"source ../" "source $::fadeloop_reference/../"} $script]
}

# Vivado only warns of a name that it cannot find, and would build a radio that is partly wired.
proc fadeloop_find {getter name} {
  set found [$getter -quiet $name]
  if {[llength $found] != 1} {
    error "fadeloop: the reference design has no $name; use an unedited checkout of the pinned commit"
  }
  return $found
}

proc fadeloop_delete {args} {
  foreach name $args {
    delete_bd_objs [fadeloop_find get_bd_cells $name]
  }
}

# Takes pairs of an output and an input. The input leaves the net that it was on.
proc fadeloop_wire {pairs} {
  foreach {from to} $pairs {
    set input [fadeloop_find get_bd_pins $to]
    set net [get_bd_nets -quiet -of_objects $input]
    if {[llength $net]} {
      if {[llength [get_bd_pins -quiet -of_objects $net]] > 1} {
        disconnect_bd_net $net $input
      } else {
        delete_bd_objs $net
      }
    }
    connect_bd_net [fadeloop_find get_bd_pins $from] $input
  }
}

# Adds the cell fadeloop_0, with its clock and its mailbox, which are alike on every board.
proc fadeloop_add {} {
  add_files -norecurse {fadeloop_board.v fadeloop_socket.v}
  update_compile_order -fileset sources_1
  create_bd_cell -type module -reference fadeloop_socket fadeloop_0
  fadeloop_wire {
    sys_ps7/FCLK_CLK0              fadeloop_0/aclk
    sys_rstgen/peripheral_aresetn  fadeloop_0/aresetn
    axi_ad9361/up_adc_gpio_out     fadeloop_0/adc_gpio_out
    axi_ad9361/up_dac_gpio_out     fadeloop_0/dac_gpio_out
    fadeloop_0/adc_gpio_in         axi_ad9361/up_adc_gpio_in
    fadeloop_0/dac_gpio_in         axi_ad9361/up_dac_gpio_in
  }

  # Synthesis sees the block design as black boxes, and the clocks must be defined first.
  add_files -norecurse -fileset constrs_1 crossings.xdc
  set_property used_in_synthesis false [get_files crossings.xdc]
  set_property processing_order LATE [get_files crossings.xdc]
}

# Frees most of axi_ad9361's LUTs. The data format stage stays, since it extends the samples' sign.
proc fadeloop_trim {} {
  foreach part {DAC_DDS TDD ADC_DCFILTER ADC_IQCORRECTION DAC_IQCORRECTION ADC_USERPORTS DAC_USERPORTS} {
    set_property CONFIG.${part}_DISABLE 1 [fadeloop_find get_bd_cells axi_ad9361]
  }
}
