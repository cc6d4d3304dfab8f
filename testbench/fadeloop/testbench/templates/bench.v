{% set streams = dict(block.inputs, **block.outputs) %}
// Checks {{ design.module }} against the vectors of its golden model, and prints PASS or FAIL.
// The bench's own names begin with `bench_`.
`timescale 1ns / 1ps
module {{ design.name }}_bench;
{% for name, wire in wires.items() %}
  {{ "reg " if wire.direction == "input" else "wire" }} [{{ wire.bits - 1 }}:0] {{ name }}{{ " = 0" if wire.direction == "input" }};
{% endfor %}

  {{ design.module }} bench_design (
{% for name in wires %}
    .{{ name }}({{ name }}){{ "," if not loop.last }}
{% endfor %}
  );

  always #5 clk = !clk;

  // Each stream's beats, the place of the next, and the place after the last of this pass.
{% for name, port in streams.items() %}
  reg [{{ port.bits - 1 }}:0] bench_{{ name }} [0:{{ [ends[name] - 1, 0] | max }}];
  integer bench_{{ name }}_next, bench_{{ name }}_end;
{% endfor %}
{% for name in block.outputs %}
  reg bench_{{ name }}_waits;
{% endfor %}
  integer bench_seed = 1, bench_beats = 0, bench_idle, bench_calm_until;
  // Of 8 clocks, on how many a beat is offered and on how many one is taken.
  integer bench_offers, bench_takes;
  reg bench_stalls, bench_has_saturated;

  task bench_fail(input [8 * 64:1] what);
    begin
      $display("FAIL: {{ design.name }}: %0s, at %0d ns", what, $time);
      $stop;
      $finish;
    end
  endtask

  function bench_chance(input integer eighths);
    bench_chance = !bench_stalls || ($random(bench_seed) & 7) < eighths;
  endfunction

  task bench_clock;
    begin
      @(posedge clk);
      bench_idle = bench_idle + 1;
      if (($random(bench_seed) & 63) == 0) begin
        bench_offers = 2 + ($random(bench_seed) & 7);
        bench_takes = 2 + ($random(bench_seed) & 7);
      end
      if (saturated === 1'b1) bench_has_saturated = 1;
      if (saturated !== 1'b0 && bench_{{ lead }}_next < bench_calm_until)
        bench_fail("saturated is not low, and nothing overflows");
{% for name in block.inputs %}

      if ({{ name }}_valid && ^{{ name }}_ready === 1'bx) bench_fail("{{ name }}_ready is unknown");
      if ({{ name }}_valid && {{ name }}_ready) begin
        bench_{{ name }}_next = bench_{{ name }}_next + 1;
        bench_idle = 0;
      end
      if (!{{ name }}_valid || {{ name }}_ready) begin
        if (bench_{{ name }}_next < bench_{{ name }}_end && bench_chance(bench_offers)) begin
          {{ name }}_valid <= 1;
          {{ name }}_data <= bench_{{ name }}[bench_{{ name }}_next];
        end else begin
          {{ name }}_valid <= 0;
          {{ name }}_data <= $random(bench_seed);
        end
      end
{% endfor %}
{% for name in block.outputs %}

      if (^{{ name }}_valid === 1'bx) bench_fail("{{ name }}_valid is unknown");
      if (bench_{{ name }}_waits && !{{ name }}_valid) bench_fail("a beat of {{ name }} was withdrawn");
      if ({{ name }}_valid) begin
        if (bench_{{ name }}_next == bench_{{ name }}_end) bench_fail("{{ name }} has a beat too many");
        if (({{ name }}_data == bench_{{ name }}[bench_{{ name }}_next]) !== 1'b1) begin
          $display("beat %0d of {{ name }} is %h, and the golden model has %h",
                   bench_{{ name }}_next, {{ name }}_data, bench_{{ name }}[bench_{{ name }}_next]);
          bench_fail("a beat of {{ name }} is wrong");
        end
        if ({{ name }}_ready) begin
          bench_{{ name }}_next = bench_{{ name }}_next + 1;
          bench_beats = bench_beats + 1;
          bench_idle = 0;
        end
      end
      bench_{{ name }}_waits = {{ name }}_valid && !{{ name }}_ready;
      {{ name }}_ready <= bench_chance(bench_takes);
{% endfor %}
    end
  endtask

  // A reset, and then the beats that the places above span. With `cut`, only so many of them enter.
  task bench_play(input stalls, input saturates, input integer calm_beats, input integer cut);
    begin
      rst <= 1;
{% for name in block.inputs %}
      {{ name }}_valid <= 0;
{% endfor %}
{% for name in block.outputs %}
      {{ name }}_ready <= 0;
      bench_{{ name }}_waits = 0;
{% endfor %}
      repeat (10) @(posedge clk);
      rst <= 0;
      {bench_stalls, bench_has_saturated} = {stalls, 1'b0};
      {bench_offers, bench_takes, bench_idle} = {32'd6, 32'd6, 32'd0};
      bench_calm_until = bench_{{ lead }}_next + calm_beats;
      while (cut ? bench_{{ lead }}_next < cut : {% for name in streams %}bench_{{ name }}_next < bench_{{ name }}_end{{ " || " if not loop.last }}{% endfor %}) begin
        bench_clock;
        if (bench_idle > {{ patience }}) bench_fail("the design has hung");
      end
      if (!cut) begin
        repeat (100) bench_clock;
        if (saturates && !bench_has_saturated) bench_fail("saturated never rose on an overflow");
      end
    end
  endtask

{% macro play(each, stalls, cut=0) %}
{% for name, value in each.settings.items() %}
    {{ name }} <= {{ wires[name].bits }}'d{{ value }};
{% endfor %}
{% for name, (start, end) in each.spans.items() %}
    bench_{{ name }}_next = {{ start }}; bench_{{ name }}_end = {{ end }};
{% endfor %}
    bench_play({{ stalls }}, {{ each.saturates | int }}, {{ each.calm_beats }}, {{ cut }});
{% endmacro %}
  initial begin
{% for name in streams %}
{% set count = passes[0].spans[name][1] %}
{% if count %}
    $readmemh("{{ design.name }}.{{ name }}.hex", bench_{{ name }}, 0, {{ count - 1 }});
{% endif %}
{% if ends[name] > count %}
    $readmemh("{{ design.name }}.trials.{{ name }}.hex", bench_{{ name }}, {{ count }}, {{ ends[name] - 1 }});
{% endif %}
{% endfor %}

    // With no stalls, until a reset cuts it off in the first frame.
{{ play(passes[0], 0, [passes[0].streams[lead].frame_words[0] * 3 // 4, 1] | max) }}
    // All the frames, under random stalls.
{{ play(passes[0], 1) }}
{% for each in passes[1:] %}
    // A trial of {{ "other register values" if each.frames[0] == "registers" else "one kind of overflow" }}.
{{ play(each, 0) }}
{% endfor %}
    $display("PASS: {{ design.name }}, %0d beats", bench_beats);
    $finish;
  end
endmodule
