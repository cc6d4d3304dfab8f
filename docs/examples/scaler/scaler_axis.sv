// The scaler of scaler.py, written by hand with AXI4-Stream ports.
module scaler_axis #(
    parameter BITS = 16
) (
    input  logic              aclk,
    input  logic              aresetn,
    input  logic [       9:0] scale,
    input  logic [2*BITS-1:0] s_axis_tdata,
    input  logic              s_axis_tvalid,
    output logic              s_axis_tready,
    output logic [2*BITS-1:0] m_axis_tdata,
    output logic              m_axis_tvalid,
    input  logic              m_axis_tready
);
  wire [BITS-1:0] re, im;
  scale_part #(BITS) real_part (s_axis_tdata[BITS-1:0], scale, re);
  scale_part #(BITS) imag_part (s_axis_tdata[2*BITS-1:BITS], scale, im);

  assign s_axis_tready = m_axis_tready || !m_axis_tvalid;

  always_ff @(posedge aclk) begin
    if (s_axis_tready) {m_axis_tvalid, m_axis_tdata} <= {s_axis_tvalid, im, re};
    if (!aresetn) m_axis_tvalid <= 0;
  end
endmodule
