{% if has_crossings %}
# The crossings between the core's clock and the radio's, which are unrelated.

set_property ASYNC_REG TRUE [get_cells -hierarchical -filter {NAME =~ */fadeloop_0/*_crossing/*stage0_reg*}]
set_property ASYNC_REG TRUE [get_cells -hierarchical -filter {NAME =~ */fadeloop_0/*_crossing/*stage1_reg*}]

set fadeloop_core_clock [get_clocks -of_objects [get_pins -hierarchical -filter {NAME =~ */fadeloop_0/aclk}]]
set fadeloop_radio_clock [get_clocks -of_objects [get_pins -hierarchical -filter {NAME =~ */fadeloop_0/l_clk}]]

# A Gray pointer's bits, and a FIFO's word, must arrive within the shortest period of either clock.
# The limit goes from clock to clock, and so holds whatever Vivado calls the FIFOs' memories. ADI's
# own exceptions name cells, and so take precedence.
set_max_delay -datapath_only -from $fadeloop_core_clock -to $fadeloop_radio_clock 8.0
set_max_delay -datapath_only -from $fadeloop_radio_clock -to $fadeloop_core_clock 8.0
{% else %}
# No signal of this design crosses between the core's clock and the radio's.
{% endif %}
