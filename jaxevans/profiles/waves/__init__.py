"""The profile of a wave. With the total flux F as a second unknown, V = (U, F) solves

    B^11(U) U' = f^1(U) - s f0(U) - F,        F' = g(U).

Counting conditions would need to know the structure of the problem. A conserved quantity or an energy makes some of
them redundant, and a symmetry leaves too few. So all the conditions are imposed, and solved by damped least squares,
which converges like Newton's method whenever a solution exists. What remains of the *misfit* says whether one does.
"""
