# ADI's Pluto design or a clone's, with fadeloop_board in the places of its two FIR filters.

source overlay.tcl
fadeloop_source_reference

fadeloop_delete rx_fir_decimator decim_slice tx_fir_interpolator interp_slice
# These constraints name cells inside the filters.
remove_files -fileset constrs_1 [get_files *adi_fir_filter_constr.xdc]

fadeloop_add
fadeloop_wire {
  axi_ad9361/l_clk          fadeloop_0/l_clk
  axi_ad9361/rst            fadeloop_0/l_rst

  axi_ad9361/adc_valid_i0   fadeloop_0/adc_valid
  axi_ad9361/adc_data_i0    fadeloop_0/adc_data_i
  axi_ad9361/adc_data_q0    fadeloop_0/adc_data_q
  fadeloop_0/rx_data_i      cpack/fifo_wr_data_0
  fadeloop_0/rx_data_q      cpack/fifo_wr_data_1

  axi_ad9361/dac_valid_i0   fadeloop_0/dac_valid
  tx_upack/fifo_rd_data_0   fadeloop_0/tx_data_i
  tx_upack/fifo_rd_data_1   fadeloop_0/tx_data_q
  fadeloop_0/dac_data_i     axi_ad9361/dac_data_i0
  fadeloop_0/dac_data_q     axi_ad9361/dac_data_q0
}

# The filters also carried these, unchanged while they were off. logic_or makes the unpacker's
# read strobe from those of both transmit channels.
fadeloop_wire {
  axi_ad9361/adc_valid_i0   cpack/fifo_wr_en
  axi_ad9361/adc_enable_i0  cpack/enable_0
  axi_ad9361/adc_enable_q0  cpack/enable_1
  axi_ad9361/dac_valid_i0   logic_or/Op1
  axi_ad9361/dac_enable_i0  tx_upack/enable_0
  axi_ad9361/dac_enable_q0  tx_upack/enable_1
}
