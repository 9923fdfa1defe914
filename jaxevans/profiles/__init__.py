"""The profile of a shock or a wave. With the total flux F as a second unknown, V = (U, F) solves

    B^11(U) U' = f^1(U) - s f0(U) - F,        F' = g(U).

A shock is a wave whose F is constant. solve.py leads through the steps, which are the same for both.
"""
