"""The method, on arrays. Each folder imports only those before it:

linalg, problem, projection, noise, readings, estimation, relaxation, priors, continuum, uncertainty.

The words used here and in `fitting`:

block
    Orbitals that the data couple to each other and to no others. Each is fitted alone.
row
    One real number of a scalar function: a time, a Legendre order, or Re or Im at a frequency.
component
    One real coordinate of a Hermitian matrix. The errors of different components are independent.
entry
    The scalar function v^† G v, for a vector v of the basis that the data define. It is causal if G is.
mass
    The semidefinite matrix Y of a pole x: a fermion's residue, or a boson's residue over x.
term
    A pole with a mass of rank one. Its trace is the term's amplitude.
support
    The poles at which a projection has mass.
cutoff
    The distance from 0 beyond which no pole may lie.
reading
    One explanation of the data: with or without a constant, a sum rule, a slope and a damping.
evidence
    The probability that a reading or a model gave to the data before it was fitted to them.
extent
    The distance from 0 out to which a reading needs mass. The cutoff is a few times as large.
whitened
    In units of the errors, and freed of their correlation, so that χ² is a sum of squares.
drift
    Errors that vary slowly along the axis, unlike the scatter from point to point.
sharp
    Of a pole whose width the data bound well below its spacing from the others.
level
    A pole that stands for itself and is no node of a band: a sharp one, a lone peak or its satellite.
node
    One of a row of poles that imitate a band, as a quadrature does.
sketch
    The fitted poles of an entry that is a continuum, as a first picture of where its mass lies.
piece
    One band, peak or static part of a model's spectrum. Its *shape* is its prior.
rival
    One of the models, each a sum of pieces, that compete for an entry. Its *plan* says what it is made of.
mixture
    The fitted rivals of an entry with their weights, which is that entry's posterior.
price
    Minus the logarithm of a prior probability.
"""
