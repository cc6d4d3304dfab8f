# ADI's design for FMCOMMS2/3 on a ZedBoard, with fadeloop_board between the FIFOs and the packers.
# The clock there is the sample rate. axi_ad9361's own is constrained at 250 MHz.

variable stock {
  util_ad9361_divclk/clk_out           util_ad9361_adc_pack/clk
  util_ad9361_adc_fifo/dout_valid_0    util_ad9361_adc_pack/fifo_wr_en
  util_ad9361_adc_fifo/dout_data_0     util_ad9361_adc_pack/fifo_wr_data_0
  util_ad9361_adc_fifo/dout_data_1     util_ad9361_adc_pack/fifo_wr_data_1

  axi_ad9361_dac_fifo/din_valid_0      util_ad9361_dac_upack/fifo_rd_en
  util_ad9361_dac_upack/fifo_rd_valid  axi_ad9361_dac_fifo/din_valid_in_0
  util_ad9361_dac_upack/fifo_rd_data_0 axi_ad9361_dac_fifo/din_data_0
  util_ad9361_dac_upack/fifo_rd_data_1 axi_ad9361_dac_fifo/din_data_1
}

variable removed_cells {}
variable removed_constraints {}

variable wiring {
  util_ad9361_divclk/clk_out                 fadeloop_0/l_clk
  util_ad9361_divclk_reset/peripheral_reset  fadeloop_0/l_rst

  util_ad9361_adc_fifo/dout_valid_0          fadeloop_0/adc_valid
  util_ad9361_adc_fifo/dout_data_0           fadeloop_0/adc_data_i
  util_ad9361_adc_fifo/dout_data_1           fadeloop_0/adc_data_q
  fadeloop_0/rx_data_i                       util_ad9361_adc_pack/fifo_wr_data_0
  fadeloop_0/rx_data_q                       util_ad9361_adc_pack/fifo_wr_data_1

  axi_ad9361_dac_fifo/din_valid_0            fadeloop_0/dac_valid
  util_ad9361_dac_upack/fifo_rd_data_0       fadeloop_0/tx_data_i
  util_ad9361_dac_upack/fifo_rd_data_1       fadeloop_0/tx_data_q
  fadeloop_0/dac_data_i                      axi_ad9361_dac_fifo/din_data_0
  fadeloop_0/dac_data_q                      axi_ad9361_dac_fifo/din_data_1
}

# The stock FIFO takes a word only when the unpacker had one from the DMA, which would lose the
# core's samples. On its own read strobe it takes the word of the strobe before, from either source.
append wiring {
  axi_ad9361_dac_fifo/din_valid_0            axi_ad9361_dac_fifo/din_valid_in_0
}
