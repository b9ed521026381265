# Binder builds on one processor and runs on another, and Numba's cache holds for one kind only.
# So the kernels are compiled for what all its machines have.
export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
