#!/bin/sh
# Runs gridverdict with the machine code that compile.sh left in the image.
set -eu

# Numba's cache is for one exact CPU model. Naming a common level makes it fit a machine other than the builder.
has_cpu_flags() {
  for flag; do grep -qsw "$flag" /proc/cpuinfo || return 1; done
}
if [ -z "${NUMBA_CPU_NAME:-}" ] && has_cpu_flags abm avx2 bmi1 bmi2 f16c fma movbe xsave; then
  export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi

# Numba will not read a cache that it cannot write to, and the root file system may be read-only.
if [ -z "${NUMBA_CACHE_DIR:-}" ]; then
  export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/numba"
  if ! mkdir -p "$NUMBA_CACHE_DIR" 2>/dev/null || [ ! -w "$NUMBA_CACHE_DIR" ]; then
    echo "error: gridverdict needs a writable ${TMPDIR:-/tmp}: mount a tmpfs or an emptyDir there" >&2
    exit 2
  fi
  cp -R "$(dirname "$0")/numba/." "$NUMBA_CACHE_DIR"
fi

exec gridverdict "$@"
