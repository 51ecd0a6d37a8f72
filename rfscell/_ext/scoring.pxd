# The weights of a detection's ways out: to one later detection, or to two daughters.

from libc.math cimport expf, powf, sqrtf

cdef enum:
    MOST_FEATURES = 8


cdef struct Site:  # a detection with its context; lengths are in units of the step's scale
    double at[3]
    float flow[3]    # how its surroundings move next
    float inflow[3]  # and how they moved last
    float ahead[3]   # what its last step adds to its next
    float behind[3]  # what its next step adds to its last
    float trusts_ahead
    float trusts_behind
    float spread     # a step's variance is the product of these two, one from each end
    float arrival_spread
    float ends
    float survives
    float divides
    float divides_later  # per frame, while it is missed
    float as_daughter
    float fleeting
    float clutter    # both over the birth intensity: an unclaimed detection is a newcomer
    float welcome
    float hides      # the probability that it merges with a neighbour next
    float emerges
    float radius     # a factor on the daughters' distance
    float axis[3][3]  # the quadratic form of the log odds for their direction


cdef struct Look:  # a detection's value of one feature; NaN if unknown
    float value
    float expected  # in the next frame
    float variance  # of that
    float rarity    # 1 / its density among cells


cdef struct Student:  # a t density: peak x (1 + square / tail)^exponent
    float peak
    float tail
    float exponent


cdef struct Feature:
    float growth
    float variance
    float coupling
    float outliers
    bint splits  # between daughters, as the log of a size does
    float sum_shift
    float sum_memory
    float sum_stretch
    float sum_variance
    float asymmetry_variance
    float split_outliers


cdef struct Laws:
    int dimension
    Student step
    Student midpoint
    Student shell
    Student change  # of a feature
    float midpoint_variance
    float shell_axes[3]  # the reciprocal of the daughters' distance along each axis
    float shell_variance
    float shell_peak
    float shell_reach  # how far from their midpoint daughters plausibly are
    int features
    Feature feature[MOST_FEATURES]


cdef inline float student(const Student* law, float square) noexcept nogil:
    return law.peak * powf(1 + square / law.tail, law.exponent)


cdef inline float volume(int dimension, float variance) noexcept nogil:
    return variance if dimension == 2 else variance * sqrtf(variance)


cdef inline float change_density(const Laws* laws, float change, float variance) noexcept nogil:
    return student(&laws.change, change * change / variance) / sqrtf(variance)


cdef inline float direction_odds(const Site* mother, const float* half, int dimension) noexcept nogil:
    cdef float form = 0, square = 1e-30
    cdef int i, j
    for i in range(dimension):
        square += half[i] * half[i]
        for j in range(dimension):
            form += half[i] * mother.axis[i][j] * half[j]
    return expf(form / square)


cdef inline float shell_density(const Laws* laws, float length, float variance) noexcept nogil:
    """The density of the daughters' half-separation, in units of its mean length."""
    return laws.shell_peak * student(&laws.shell, (length - 1) * (length - 1) / variance) / (
        sqrtf(variance) * (sqrtf(length * length + variance) if laws.dimension == 2 else length * length + variance)
    )
