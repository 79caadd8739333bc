"""All that touches numba. No other package may import it, and `make lint` holds them to that.

`api` passes on numba's documented names, and `dispatchers` makes compiled functions. The other
modules are overrides: each leans on numba's internals, which any release may change. So `overrides`
imports one only when it is needed, and tests that it has its effect before anything is compiled
with it. Where one fails, the answers stay the same, and only speed is lost:

    override         what it does                                without it
    disk_cache       keeps machine code for later processes      each process compiles
    lean_options     leaves out reference counts and wrappers    numba's usual options
    linked_only      compiles a subroutine only into its callers numba's usual pipeline
    compile_events   says when compiling starts, and times it    no notice
    rule_checks      holds a compiled rule to Python's meaning   rules run as Python
"""
