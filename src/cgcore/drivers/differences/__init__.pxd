# Gradients by differences, as a resumable step between a driver and the machine.
#
# The steps are measured, after Gill, Murray, Saunders and Wright (1983), More and Wild (2011), and
# Shi, Xie, Xuan and Nocedal (2022). `estimate` has the flow; the rest are its parts.
