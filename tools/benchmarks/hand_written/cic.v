// Hogenauer's decimator by 8, of three stages, on 16-bit complex samples at one a clock.
module cic (
  input clk, rst,
  input [31:0] i_data, input i_valid, output i_ready,
  output [31:0] o_data, output o_valid, input o_ready
);
  reg [2:0] count, integrating;
  reg [2:0] kept;
  reg [4:0] combing;
  wire advance = o_ready | ~o_valid;
  assign i_ready = advance;
  assign o_valid = combing[4];

  always @(posedge clk)
    if (rst) {count, integrating, kept, combing} <= 0;
    else if (advance) begin
      if (i_valid) count <= count + 1;
      integrating <= {integrating[1:0], i_valid};
      kept <= {kept[1:0], i_valid & (count == 0)};
      combing <= {combing[3:0], kept[2]};
    end

  genvar part;
  generate for (part = 0; part < 2; part = part + 1) begin : parts
    reg signed [15:0] x;
    reg signed [24:0] sum1, sum2, sum3, last1, last2, last3, comb1, comb2, comb3;
    reg signed [15:0] y;
    wire signed [16:0] rounded = $signed(comb3[24:9]) + $signed({1'b0, comb3[8]});
    always @(posedge clk) begin
      if (advance) begin
        x <= i_data[16 * part +: 16];
        comb1 <= sum3 - last1;
        comb2 <= comb1 - last2;
        comb3 <= comb2 - last3;
        y <= rounded[16:15] == 2'b01 ? 16'h7fff : rounded[15:0];
        if (integrating[0]) sum1 <= sum1 + x;
        if (integrating[1]) sum2 <= sum2 + sum1;
        if (integrating[2]) sum3 <= sum3 + sum2;
        if (combing[0]) last1 <= sum3;
        if (combing[1]) last2 <= comb1;
        if (combing[2]) last3 <= comb2;
      end
      if (rst) {sum1, sum2, sum3, last1, last2, last3} <= 0;
    end
    assign o_data[16 * part +: 16] = y;
  end endgenerate
endmodule
