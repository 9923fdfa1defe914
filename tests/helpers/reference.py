"""Values from independent computations: a SciPy Evans function, Chebyshev collocation of the PDE, and STABLAB."""

DESIGNER_ZEROS = [0.07853768965, 0.00257797867 + 0.01475920249j, 0.00257797867 - 0.01475920249j]  # M=3.2836, gamma=0.66
MHD_ZEROS = [(0.6, 2.0, 0.2, 0.001714409087), (0.6, 2.0, 0.1, 0.001444922736), (0.8, 2.0, 0.05, 0.0002950653014)]
# parallel_mhd(0.6, 2, nu=nu) at xi = 0.2, as (nu, zero, rtol): by a separate Riccati solver with dense Newton steps.
LOW_RESISTIVITY_ZEROS = [(1e-2, 0.002048177513, 1e-6), (1e-4, 0.002084356060, 1e-6), (1e-6, 0.002084717, 1e-5)]
STIFF_GAS_ZERO = 0.008474819737  # by collocation at two resolutions
BOUSSINESQ_ZERO = 0.155884572681

# (model, arguments, xi, inner radius, outer radius, count)
COUNTS = [
    ("designer", (3.2836, 0.66), 0.0, 1e-4, 4, 3),
    ("designer", (1.0, 0.66), 0.0, 1e-4, 4, 1),
    ("parallel_mhd", (0.6, 2.0), 0.2, 1e-5, 1, 1),
    ("parallel_mhd", (0.6, 2.0), 0.5, 1e-5, 1, 0),
    ("parallel_mhd", (0.8, 2.0), 0.05, 1e-5, 1, 1),
    ("parallel_mhd", (0.9, 2.0), 0.05, 1e-5, 1, 0),
    ("ideal_gas", (0.3,), 0.3, 1e-4, 4, 0),
]

# Central differences of computed zeros.
DESIGNER_D_M = -0.0403099 + 0.1413283j
MHD_D_H1, MHD_D_XI = -0.00320329, -0.00302700

HOPF = [(0.66, 3.33738922, 0.01755960), (0.656, 3.37998693, 0.01558692), (0.65, 3.44324333, 0.01013269)]  # gamma, M, Im
LARGEST_UNSTABLE_XI = {0.6: 0.35112578, 0.8: 0.14351990}  # by u_plus, at h1 = 2
CRITICAL_H1 = 1.34099875  # u_plus = 0.76, xi = 0.05

# (u_plus, h1), from the data of Barker, Monteiro and Zumbrun in github.com/nonlinear-waves/stablab_matlab.
INVISCID_BOUNDARY = [
    (0.715, 1.10012), (0.725, 1.14424), (0.755, 1.28575), (0.785, 1.44579), (0.8, 1.53508),
    (0.84776, 1.88372), (0.86368, 2.03191), (0.91144, 2.66655), (0.94328, 3.44609),
]  # fmt: skip
