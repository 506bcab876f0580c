# Fills the `table` of a module of kernels with the passes that it has defined.

cdef inline void fill_table() noexcept:
    table.doubles[:] = [  # in the order of PassName
        survey[double], probe[double], move[double], turn[double], probe_pairs[double],
        absorb[double], assemble[double], combine[double], dots[double], weigh[double],
        project[double], confine_direction[double], clip_step[double], multiply[double],
        update[double],
    ]
    table.floats[:] = [
        survey[float], probe[float], move[float], turn[float], probe_pairs[float],
        absorb[float], assemble[float], combine[float], dots[float], weigh[float],
        project[float], confine_direction[float], clip_step[float], multiply[float], update[float],
    ]


cdef inline void fill_steps_in_floats() noexcept:
    table.floats[:] = [
        NULL, probe[float], move[float], turn[float], probe_pairs[float], absorb[float],
        assemble[float], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
    ]
