common_cells util_ad9361_adc_pack util_ad9361_dac_upack
cell util_ad9361_divclk clk clk_out
reset_generator util_ad9361_divclk_reset
cell util_ad9361_adc_fifo \
  [concat din_clk dout_clk [lanes din_enable_ 1] [lanes din_valid_ 1] [lanes din_data_ 16]] \
  [concat [lanes dout_enable_ 1] [lanes dout_valid_ 1] [lanes dout_data_ 16]]
cell axi_ad9361_dac_fifo \
  [concat din_clk dout_clk [lanes dout_enable_ 1] [lanes dout_valid_ 1] \
    [lanes din_valid_in_ 1] [lanes din_data_ 16]] \
  [concat [lanes din_enable_ 1] [lanes din_valid_ 1] [lanes dout_data_ 16]]

foreach n {0 1 2 3} iq {i0 q0 i1 q1} {
  foreach kind {enable valid data} {
    connect_bd_net axi_ad9361/adc_${kind}_$iq util_ad9361_adc_fifo/din_${kind}_$n
    connect_bd_net axi_ad9361/dac_${kind}_$iq axi_ad9361_dac_fifo/dout_${kind}_$n
  }
  wires "
    util_ad9361_adc_fifo/dout_enable_$n util_ad9361_adc_pack/enable_$n
    util_ad9361_adc_fifo/dout_data_$n util_ad9361_adc_pack/fifo_wr_data_$n
    axi_ad9361_dac_fifo/din_enable_$n util_ad9361_dac_upack/enable_$n
    util_ad9361_dac_upack/fifo_rd_valid axi_ad9361_dac_fifo/din_valid_in_$n
    util_ad9361_dac_upack/fifo_rd_data_$n axi_ad9361_dac_fifo/din_data_$n"
}
foreach pin {util_ad9361_divclk/clk util_ad9361_adc_fifo/din_clk axi_ad9361_dac_fifo/dout_clk} {
  connect_bd_net axi_ad9361/l_clk $pin
}
foreach cell {util_ad9361_adc_pack util_ad9361_dac_upack} {
  connect_bd_net util_ad9361_divclk/clk_out $cell/clk
  connect_bd_net util_ad9361_divclk_reset/peripheral_reset $cell/reset
}
wires {
  util_ad9361_divclk/clk_out util_ad9361_adc_fifo/dout_clk
  util_ad9361_divclk/clk_out axi_ad9361_dac_fifo/din_clk
  util_ad9361_adc_fifo/dout_valid_0 util_ad9361_adc_pack/fifo_wr_en
  axi_ad9361_dac_fifo/din_valid_0 util_ad9361_dac_upack/fifo_rd_en
}
