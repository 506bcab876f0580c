# Fills the `table` of a module of kernels with the passes that it has defined.

cdef inline void fill_table() noexcept:
    table.doubles[:] = [  # in the order of PassName
        norms[double], products[double], move[double], cg_update[double], pair_products[double],
        first_loop[double], second_loop[double], combine[double], dots[double], hadamard[double],
        project[double], confine_direction[double], clip_step[double], multiply[double],
        update[double],
    ]
    table.floats[:] = [
        norms[float], products[float], move[float], cg_update[float], pair_products[float],
        first_loop[float], second_loop[float], combine[float], dots[float], hadamard[float],
        project[float], confine_direction[float], clip_step[float], multiply[float], update[float],
    ]


cdef inline void fill_steps_in_floats() noexcept:
    table.floats[:] = [
        NULL, products[float], move[float], cg_update[float], pair_products[float],
        first_loop[float], second_loop[float], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
    ]
