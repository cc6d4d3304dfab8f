common_cells cpack tx_upack
add_files [list $ad_hdl_dir/projects/common/xilinx/adi_fir_filter_constr.xdc]

set two {0 1}
set filtered [concat [lanes valid_out_ 1 $two] [lanes enable_out_ 1 $two] [lanes data_out_ 16 $two]]
set shared [concat aclk active [lanes data_in_ 16 $two]]
cell rx_fir_decimator [concat $shared [lanes valid_in_ 1 $two] [lanes enable_in_ 1 $two]] $filtered
cell tx_fir_interpolator [concat $shared [lanes dac_valid_ 1 $two] [lanes dac_enable_ 1 $two]] $filtered
cell decim_slice Din:32 Dout
cell interp_slice Din:32 Dout
cell logic_or {Op1 Op2} Res

foreach n {0 1} iq {i0 q0} {
  wires "
    axi_ad9361/adc_valid_$iq rx_fir_decimator/valid_in_$n
    axi_ad9361/adc_enable_$iq rx_fir_decimator/enable_in_$n
    axi_ad9361/adc_data_$iq rx_fir_decimator/data_in_$n
    rx_fir_decimator/enable_out_$n cpack/enable_$n
    rx_fir_decimator/data_out_$n cpack/fifo_wr_data_$n
    axi_ad9361/dac_valid_$iq tx_fir_interpolator/dac_valid_$n
    axi_ad9361/dac_enable_$iq tx_fir_interpolator/dac_enable_$n
    tx_upack/fifo_rd_data_$n tx_fir_interpolator/data_in_$n
    tx_fir_interpolator/enable_out_$n tx_upack/enable_$n
    tx_fir_interpolator/data_out_$n axi_ad9361/dac_data_$iq"
}
foreach n {2 3} iq {i1 q1} {
  wires "
    axi_ad9361/adc_enable_$iq cpack/enable_$n
    axi_ad9361/adc_data_$iq cpack/fifo_wr_data_$n
    axi_ad9361/dac_enable_$iq tx_upack/enable_$n
    tx_upack/fifo_rd_data_$n axi_ad9361/dac_data_$iq"
}
foreach pin {rx_fir_decimator/aclk tx_fir_interpolator/aclk cpack/clk tx_upack/clk} {
  connect_bd_net axi_ad9361/l_clk $pin
}
wires {
  axi_ad9361/rst cpack/reset
  axi_ad9361/rst tx_upack/reset
  rx_fir_decimator/valid_out_0 cpack/fifo_wr_en
  tx_fir_interpolator/valid_out_0 logic_or/Op1
  axi_ad9361/dac_valid_i1 logic_or/Op2
  logic_or/Res tx_upack/fifo_rd_en
  axi_ad9361/up_adc_gpio_out decim_slice/Din
  decim_slice/Dout rx_fir_decimator/active
  axi_ad9361/up_dac_gpio_out interp_slice/Din
  interp_slice/Dout tx_fir_interpolator/active
}
dump stock.txt
