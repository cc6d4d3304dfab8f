-- The scaler of scaler.py, written by hand in VHDL.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity scaler is
  generic (BITS : positive := 16);
  port (
    clock, reset_n : in  std_logic;
    scale          : in  unsigned(9 downto 0);
    i_data         : in  std_logic_vector(2 * BITS - 1 downto 0);
    i_valid        : in  std_logic;
    i_ready        : out std_logic;
    o_data         : out std_logic_vector(2 * BITS - 1 downto 0);
    o_valid        : out std_logic;
    o_ready        : in  std_logic
  );
end entity;

architecture rtl of scaler is
  function scaled(x : std_logic_vector; factor : unsigned) return std_logic_vector is
    constant rounded : signed := shift_right(signed(x) * signed('0' & factor) + 128, 8);
    constant most    : integer := 2 ** (BITS - 1) - 1;
  begin
    return std_logic_vector(to_signed(maximum(-most - 1, minimum(most, to_integer(rounded))), BITS));
  end function;
begin
  i_ready <= o_ready or not o_valid;

  process (clock) begin
    if rising_edge(clock) then
      if i_ready = '1' then
        o_valid <= i_valid;
        o_data <= scaled(i_data(2 * BITS - 1 downto BITS), scale)
                & scaled(i_data(BITS - 1 downto 0), scale);
      end if;
      if reset_n = '0' then
        o_valid <= '0';
      end if;
    end if;
  end process;
end architecture;
