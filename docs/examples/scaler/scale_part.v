// x times a factor with 8 fraction bits, rounded half up and saturated.
module scale_part #(
    parameter BITS = 16
) (
    input  signed [BITS-1:0] x,
    input         [     9:0] scale,
    output        [BITS-1:0] y
);
  wire signed [BITS+10:0] rounded = (x * $signed({1'b0, scale}) + 128) >>> 8;
  wire sign = rounded[BITS+10];
  wire overflow = rounded[BITS+10:BITS-1] != {12{sign}};
  assign y = overflow ? {sign, {BITS - 1{!sign}}} : rounded[BITS-1:0];
endmodule
