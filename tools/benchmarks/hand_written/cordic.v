// CORDIC in rotation mode: 16 iterations on 16-bit complex samples at one a clock, with 4 guard bits.
module cordic (
  input clk, rst,
  input [31:0] i_data, input i_valid, output i_ready,
  input [15:0] angle_data, input angle_valid, output angle_ready,
  output reg [31:0] o_data, output o_valid, input o_ready
);
  localparam N = 16;
  reg [N+3:0] valid;
  wire advance = o_ready | ~o_valid;
  assign i_ready = advance & angle_valid;
  assign angle_ready = advance & i_valid;
  assign o_valid = valid[N+3];
  always @(posedge clk)
    if (rst) valid <= 0;
    else if (advance) valid <= {valid[N+2:0], i_valid & angle_valid};

  // a + b or a - b, on one carry chain.
  function signed [21:0] plus_or_minus(input signed [21:0] a, b, input minus);
    reg [22:0] wide;
    begin
      wide = {a, 1'b0} - {b ^ {22{~minus}}, ~minus};
      plus_or_minus = wide[22:1];
    end
  endfunction

  function [15:0] limited(input signed [39:0] product);
    limited = &product[39:36] | ~|product[39:36] ? product[36:21] : {product[39], {15{~product[39]}}};
  endfunction

  wire signed [21:0] x[0:N], y[0:N];
  wire signed [17:0] z[0:N];
  reg signed [16:0] first_x, first_y;
  reg signed [13:0] first_z;
  wire behind = angle_data[14] ^ angle_data[13];
  always @(posedge clk) if (advance) begin
    first_x <= plus_or_minus(0, $signed(i_data[15:0]), behind);
    first_y <= plus_or_minus(0, $signed(i_data[31:16]), behind);
    first_z <= angle_data[13:0];
  end
  assign x[0] = first_x <<< 4;
  assign y[0] = first_y <<< 4;
  assign z[0] = first_z <<< 4;

  genvar n;
  generate for (n = 0; n < N; n = n + 1) begin : iterations
    localparam integer STEP = $rtoi($atan(1.0 / (1 << n)) / 6.283185307179586 * (1 << 19) + 0.5);
    reg signed [21:0] next_x, next_y;
    reg signed [17:0] next_z;
    wire back = z[n][17];
    always @(posedge clk) if (advance) begin
      next_x <= plus_or_minus(x[n], y[n] >>> n, ~back);
      next_y <= plus_or_minus(y[n], x[n] >>> n, back);
      next_z <= plus_or_minus(z[n], STEP, ~back);
    end
    assign x[n+1] = next_x;
    assign y[n+1] = next_y;
    assign z[n+1] = next_z;
  end endgenerate

  reg signed [39:0] product_x, product_y, rounded_x, rounded_y;
  always @(posedge clk) if (advance) begin
    product_x <= x[N] * 18'sd79594;
    product_y <= y[N] * 18'sd79594;
    rounded_x <= product_x + (40'sd1 <<< 20);
    rounded_y <= product_y + (40'sd1 <<< 20);
    o_data <= {limited(rounded_y), limited(rounded_x)};
  end
endmodule
