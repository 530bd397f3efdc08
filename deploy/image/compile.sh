#!/bin/sh
# Fills Numba's cache while the image is built, so that a new container's first verdict does not wait for a compiler.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
export NUMBA_CACHE_DIR="$here/numba"

# Into overload and back, which runs the fast path, the certificate and the check of a proof.
printf 'time,total_p_mw\n2020-07-20 00:00,315\n2020-07-20 00:05,320\n2020-07-20 00:10,900\n2020-07-20 00:15,315\n' |
  sh "$here/entrypoint.sh" replay case9 - >/dev/null
sh "$here/entrypoint.sh" solve case14-V40 --json >/dev/null
# The power flow, the redispatch and the outages.
sh "$here/entrypoint.sh" solve case9 --objective redispatch --contingencies all --json >/dev/null

chmod -R a+rX "$here"
