#!/bin/sh
# Builds {{ project.result }}. It needs Vivado {{ reference.vivado }}, git and make on the PATH.
#
#     sh build.sh [CHECKOUT]
#
# CHECKOUT is a copy of analogdevicesinc/hdl{{ " with the vendor's patch, and is needed" if reference.patch else ". Without it, the pinned commit is fetched" }}.
set -eu
unset CDPATH ADI_PROJECT_DIR MAKEFLAGS
commit={{ reference.commit }}

fail() {
    printf 'fadeloop: %s\n' "$*" >&2
    exit 1
}

# ADI's scripts stop on any other version too, but say so only in a library's own log.
wanted=${REQUIRED_VIVADO_VERSION:-{{ reference.vivado }}}
command -v vivado >/dev/null || fail "vivado is not on the PATH; source the settings64.sh of Vivado $wanted"
found=$(vivado -version | sed -n 's/^[Vv]ivado v\([0-9][0-9.]*\).*/\1/p')
if [ "$found" != "$wanted" ]; then
    mismatch="this is Vivado ${found:-of an unknown version}, and the {{ board.title }}'s design is for $wanted"
    [ -n "${ADI_IGNORE_VERSION_CHECK+set}" ] ||
        fail "$mismatch; source the settings64.sh of $wanted, or set ADI_IGNORE_VERSION_CHECK=1 to try this one"
    echo "Warning: $mismatch"
fi

[ $# = 0 ] || ADI_HDL_DIR=$(cd -- "$1" && pwd)
cd -- "$(dirname -- "$0")"

{% if reference.patch %}
needed="a checkout of ADI's HDL at $commit, with {{ reference.patch.file }} of {{ reference.patch.repository }} at {{ reference.patch.commit }}"
[ $# != 0 ] || fail "the {{ board.title }}'s design is not fetched for you; give (as with --adi-hdl) $needed"
export ADI_HDL_DIR
# ADI's own tree may have a design in the same folder, for other pins.
grep -qs {{ board.part }} "$ADI_HDL_DIR/{{ reference.folder }}/system_project.tcl" ||
    fail "$ADI_HDL_DIR lacks the {{ board.title }}'s design; it must be $needed"
if [ "$(git -C "$ADI_HDL_DIR" rev-parse HEAD 2>/dev/null)" != $commit ]; then
{% else %}
if [ $# = 0 ]; then
    ADI_HDL_DIR=$PWD/adi-hdl
    if [ ! -e "$ADI_HDL_DIR/{{ reference.folder }}" ]; then
        git init --quiet "$ADI_HDL_DIR"
        git -C "$ADI_HDL_DIR" fetch --quiet --depth 1 {{ reference.repository }} $commit
        git -C "$ADI_HDL_DIR" checkout --quiet --detach $commit
    fi
fi
export ADI_HDL_DIR
if ! git -C "$ADI_HDL_DIR" diff --quiet $commit -- 2>/dev/null; then
{% endif %}
    printf 'Warning: the checkout %s differs from commit %s, for which the overlay was written\n' \
        "$ADI_HDL_DIR" $commit
fi

# An earlier result must not pass for this one's, nor be lost.
shelf=
for old in {{ board.project }}.* timing_*.log; do
    [ -e "$old" ] || continue
    [ -n "$shelf" ] || shelf=$(mkdir -p earlier && mktemp -d "earlier/$(date +%Y%m%d-%H%M%S)-XXXXXX")
    mv -- "$old" "$shelf"
done

# make shows none of a library's output, and only names its log.
{ make -C "$ADI_HDL_DIR/{{ reference.folder }}" lib 2>&1 || echo "make FAILED"; } | tee libraries.log
if grep -q '^make FAILED$' libraries.log; then
    log=$(sed -n 's/^For details see //p' libraries.log | head -n 1)
    [ -f "$log" ] || log=$PWD/libraries.log
    fail "a library did not build: $(grep -m 1 -e ERROR -e '\*\*\*' "$log" || tail -n 1 "$log") (from $log)"
fi

vivado -mode batch -source system_project.tcl && exit

# Each run has its own log too.
for log in {{ board.project }}.runs/*/runme.log; do
    cause=$(grep -s -m 1 ^ERROR "$log") || continue
    if grep -qE '^ERROR.*(\[(Place|Route) |UTLZ-|RTSTAT-)|(place|route)_design.* failed' "$log"; then
        fail "the design did not place and route: $cause (from $PWD/$log); {{ project.advice }}"
    fi
    fail "$cause (from $PWD/$log)"
done
for missed in {{ board.project }}.sdk/*_bad_timing.*; do
    [ ! -e "$missed" ] || fail "the design misses timing; see $PWD/timing_impl.log, and {{ project.advice }}"
done
exit 1
