proc wires {pairs} {
  foreach {a b} $pairs { connect_bd_net $a $b }
}

proc lanes {prefix width {suffixes {0 1 2 3}}} {
  lmap suffix $suffixes { string cat $prefix$suffix : $width }
}

proc reset_generator {name} {
  cell $name {} {peripheral_reset peripheral_aresetn}
  dict set ::polarity $name/peripheral_reset ACTIVE_HIGH
  dict set ::polarity $name/peripheral_aresetn ACTIVE_LOW
}

# What every board has.
proc common_cells {packer unpacker} {
  set iq {i0 q0 i1 q1}
  cell sys_ps7 {} {FCLK_CLK0 FCLK_CLK1}
  reset_generator sys_rstgen
  cell axi_ad9361 \
    [concat s_axi_aclk s_axi_aresetn up_adc_gpio_in:32 up_dac_gpio_in:32 [lanes dac_data_ 16 $iq]] \
    [concat l_clk rst up_adc_gpio_out:32 up_dac_gpio_out:32 [lanes adc_data_ 16 $iq] \
      {*}[lmap kind {adc_valid_ adc_enable_ dac_valid_ dac_enable_} { lanes $kind 1 $iq }]]
  dict set ::polarity axi_ad9361/rst ACTIVE_HIGH
  lappend ::optional axi_ad9361/up_adc_gpio_in axi_ad9361/up_dac_gpio_in
  cell $packer [concat clk reset fifo_wr_en [lanes enable_ 1] [lanes fifo_wr_data_ 16]] {}
  cell $unpacker [concat clk reset fifo_rd_en [lanes enable_ 1]] \
    [concat fifo_rd_valid [lanes fifo_rd_data_ 16]]
  wires {
    sys_ps7/FCLK_CLK0 axi_ad9361/s_axi_aclk
    sys_rstgen/peripheral_aresetn axi_ad9361/s_axi_aresetn
  }
}
