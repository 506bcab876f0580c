# The types of a vector's elements.
ctypedef fused real:
    double
    float
