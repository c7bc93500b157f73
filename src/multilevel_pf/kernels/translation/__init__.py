"""The one route from a kernel's Python to machine code: straight to LLVM.

Kernels need only numbers, pointers and loops. Numba would take some 30 ms a line to compile them,
and a first answer would wait half a minute.
"""
