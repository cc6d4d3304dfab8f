# ADI's Pluto design or a clone's. fadeloop_board takes the places of its two FIR filters.

variable stock {
  axi_ad9361/adc_valid_i0          rx_fir_decimator/valid_in_0
  axi_ad9361/adc_data_i0           rx_fir_decimator/data_in_0
  axi_ad9361/adc_data_q0           rx_fir_decimator/data_in_1
  rx_fir_decimator/valid_out_0     cpack/fifo_wr_en
  rx_fir_decimator/data_out_0      cpack/fifo_wr_data_0
  rx_fir_decimator/data_out_1      cpack/fifo_wr_data_1
  rx_fir_decimator/enable_out_0    cpack/enable_0
  rx_fir_decimator/enable_out_1    cpack/enable_1

  tx_upack/fifo_rd_data_0          tx_fir_interpolator/data_in_0
  tx_upack/fifo_rd_data_1          tx_fir_interpolator/data_in_1
  tx_fir_interpolator/valid_out_0  logic_or/Op1
  logic_or/Res                     tx_upack/fifo_rd_en
  tx_fir_interpolator/data_out_0   axi_ad9361/dac_data_i0
  tx_fir_interpolator/data_out_1   axi_ad9361/dac_data_q0
  tx_fir_interpolator/enable_out_0 tx_upack/enable_0
  tx_fir_interpolator/enable_out_1 tx_upack/enable_1
}

variable removed_cells {rx_fir_decimator decim_slice tx_fir_interpolator interp_slice}
# These constraints name cells inside the filters.
variable removed_constraints {adi_fir_filter_constr.xdc}

variable wiring {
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
append wiring {
  axi_ad9361/adc_valid_i0   cpack/fifo_wr_en
  axi_ad9361/adc_enable_i0  cpack/enable_0
  axi_ad9361/adc_enable_q0  cpack/enable_1
  axi_ad9361/dac_valid_i0   logic_or/Op1
  axi_ad9361/dac_enable_i0  tx_upack/enable_0
  axi_ad9361/dac_enable_q0  tx_upack/enable_1
}
