#!/bin/sh
# Checks each module against its vectors, with Icarus Verilog. Exits with 0 only if all pass.
# Give names to check only those, as in: ./run.sh {{ designs[0].name }}
case $0 in */*) cd "${0%/*}" || exit 1 ;; esac
[ $# -gt 0 ] || set -- {{ designs | map(attribute="name") | join(" ") }}

status=0
for name in "$@"; do
    log=$(iverilog -g2005 -s "${name}_bench" -o "$name.vvp" "${name}_bench.v" "fadeloop_$name.v" 2>&1 &&
        vvp -N "$name.vvp" 2>&1) || status=1
    printf '%s\n' "$log"
    case $log in
        *FAIL* | *ERROR*) status=1 ;;
        *"PASS: $name"*) ;;
        *) status=1 ;;
    esac
done
exit $status
