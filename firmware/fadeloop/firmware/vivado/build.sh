#!/bin/sh
# Builds {{ result }}. It needs Vivado {{ vivado }}, git and make on the PATH.
#
#     sh build.sh [CHECKOUT]
#
# CHECKOUT is a copy of analogdevicesinc/hdl. Without it, the pinned commit is fetched to adi-hdl.
set -eu
unset CDPATH ADI_PROJECT_DIR MAKEFLAGS
commit={{ commit }}

[ $# = 0 ] || ADI_HDL_DIR=$(cd -- "$1" && pwd)
cd -- "$(dirname -- "$0")"

# An earlier result must not pass for this one's, nor be lost.
shelf=
for old in {{ project }}.* timing_*.log; do
    [ -e "$old" ] || continue
    [ -n "$shelf" ] || shelf=$(mkdir -p earlier && mktemp -d "earlier/$(date +%Y%m%d-%H%M%S)-XXXXXX")
    mv -- "$old" "$shelf"
done

if [ $# = 0 ]; then
    ADI_HDL_DIR=$PWD/adi-hdl
    if [ ! -e adi-hdl/{{ reference }} ]; then
        git init --quiet adi-hdl
        git -C adi-hdl fetch --quiet --depth 1 {{ repository }} $commit
        git -C adi-hdl checkout --quiet --detach $commit
    fi
fi
export ADI_HDL_DIR
if ! git -C "$ADI_HDL_DIR" diff --quiet $commit -- 2>/dev/null; then
    printf 'Warning: the checkout %s differs from commit %s, for which the overlay was written\n' \
        "$ADI_HDL_DIR" $commit
fi

make -C "$ADI_HDL_DIR/{{ reference }}" lib
vivado -mode batch -source system_project.tcl
