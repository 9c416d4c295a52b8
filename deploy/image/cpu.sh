# Numba uses cached code only on the very CPU model that it was compiled for. So, wherever the CPU has them, the
# instructions of x86-64-v3 are named in its place. NUMBA_CPU_NAME=host asks for this CPU's own.
runs_x86_64_v3() {
  for flag in abm avx2 bmi1 bmi2 f16c fma movbe; do
    grep -qsw "$flag" /proc/cpuinfo || return 1
  done
}

if [ "${NUMBA_CPU_NAME:-}" = host ]; then
  unset NUMBA_CPU_NAME
elif [ -z "${NUMBA_CPU_NAME:-}" ] && runs_x86_64_v3; then
  export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi
