// The matrix at one end of the line, from its terms, and its gradient back in the frequency.
//
// As in subspaces/pencil.py, it is M = F diag(rho, 1), where rho multiplies the first SPLIT columns. F is the sum of
// the terms times their monomials of lam and i xi, with the first SPLIT rows divided by rho.
#pragma once

#include "inverses.hpp"

class Limit {
 public:
  // At a frequency that lies `offset` to the right of the thread's own. For `phase`, see `End.shift`.
  DEVICE Limit(const Thread& at, double offset, Complex phase)
      : at(at),
        lam(at.call.lam[at.index] + Complex{offset, 0}),
        rho(at.call.rho[at.index] + Complex{SPLIT ? offset : 0, 0}),
        shift(at.call.softenings[at.side] * phase),
        is_adjoint(at.call.is_adjoint[at.side]) {}

  DEVICE explicit Limit(const Thread& at) : Limit(at, 0, at.call.phase[at.index]) {}

  // A matrix C with the invariant subspaces of M, which is easier to split, or its transpose for the adjoint equation.
  // Without a split, C = M / shift. With one, C = F V^-1 for the divisor V = shift diag(1, rho) + M F.
  DEVICE void set_conditioned(Square& C, Square& work) const {
    Square& F = work;
    set_weighted_sum(F);
    if constexpr (SPLIT) {
      set_inverse_of_divisor(C, F);
      multiply<N>(F, F, C);
    } else {
      F.fill([&](int i, int j) { return reciprocal(shift) * F(i, j); });
    }
    C.fill(transposed(F, is_adjoint));
  }

  // The sum of the rates of the modes that the projector keeps.
  template <typename Entry>
  DEVICE Complex growth(const Entry& projector) const {
    Complex sum = {};
    use_weighted_sum(NO_DERIVATIVE, [&](int i, int j, Complex entry) {
      add_product(sum, scaled_by_rho(j, entry), is_adjoint ? projector(i, j) : projector(j, i));
    });
    return sum;
  }

  // Add to the thread's slopes those of a function that changes by tr(G dC) + in_growth d(growth). It overwrites G.
  template <typename Entry>
  DEVICE void pull_back(Square& G, Complex in_growth, const Entry& projector, Square (&work)[3]) const {
    // A gradient E in F means a change of tr(E dF).
    Square& in_F = work[0];
    in_F.fill(transposed(G, is_adjoint));
    const auto upright_projector = transposed(projector, is_adjoint);
    const auto from_growth = [&](int i, int j) { return in_growth * upright_projector(i, j); };
    if constexpr (SPLIT) {
      at.of_half(at.call.rho_slopes) += pull_back_split(in_F, from_growth, G, work[1], work[2]);
    } else {
      in_F.fill([&](int i, int j) { return reciprocal(shift) * in_F(i, j) + from_growth(i, j); });
    }
    ROLLED_FOR (int variable = 0; variable < at.call.derivatives; variable++) {
      Complex slope = {};
      use_weighted_sum(variable, [&](int i, int j, Complex entry) { add_product(slope, in_F(j, i), entry); });
      at.slope(variable) += slope;
    }
  }

 private:
  const Thread& at;
  const Complex lam;
  const Complex rho;
  const Complex shift;
  const bool is_adjoint;

  DEVICE Complex scaled_by_rho(int unknown, Complex entry) const { return unknown < SPLIT ? rho * entry : entry; }

  // Of one term, or its derivative in a variable.
  DEVICE Complex monomial(int term, int differentiated) const {
    Complex product = one();
    UNROLLED_FOR (int variable = 0; variable < VARIABLES; variable++) {
      const Complex value = variable == LAM ? lam : Complex{0, at.call.xi[at.index * COMPONENTS + variable - 1]};
      int power = at.call.term_exponents[term * VARIABLES + variable];
      if (variable == differentiated) {
        product = product * (variable == LAM ? Complex{double(power), 0} : Complex{0, double(power)});
        power--;
      }
      ROLLED_FOR (int count = 0; count < power; count++) product = product * value;
    }
    return product;
  }

  // Calls use(i, j, entry) for F, or for its derivative at a fixed rho.
  template <typename Use>
  DEVICE void use_weighted_sum(int differentiated, Use use) const {
    const int terms = at.call.terms;
    const Complex per_rho = reciprocal(rho);
    ROLLED_FOR (int i = 0; i < N; i++) {
      Complex row[N] = {};
      // The first rows of the constant term hold nothing but rounding error.
      ROLLED_FOR (int term = i < SPLIT ? 1 : 0; term < terms; term++) {
        const Complex weight = (i < SPLIT ? per_rho : one()) * monomial(term, differentiated);
        const Complex* entries = at.call.limits + ((at.side * terms + term) * N + i) * N;
        UNROLLED_FOR (int j = 0; j < N; j++) add_product(row[j], weight, entries[j]);
      }
      UNROLLED_FOR (int j = 0; j < N; j++) use(i, j, row[j]);
    }
  }

  DEVICE void set_weighted_sum(Square& F) const {
    use_weighted_sum(NO_DERIVATIVE, [&](int i, int j, Complex entry) { F(i, j) = entry; });
  }

  DEVICE void set_inverse_of_divisor(Square& result, const Square& F) const {
    const auto M = [&](int i, int j) { return scaled_by_rho(j, F(i, j)); };
    use_product<N, N, N>(M, F, [&](int i, int j, Complex entry) {
      result(i, j) = either(i == j, entry + (j < SPLIT ? shift : shift * rho), entry);
    });
    set_to_inverse(result, result);
  }

  // Turn the gradient in C into that in F, in place, and return that in rho. `from_growth` is a further gradient in M.
  // The last three matrices are room to work in.
  template <typename Entry>
  DEVICE Complex pull_back_split(Square& gradient, const Entry& from_growth, Square& in_V, Square& in_M,
                                 Square& F) const {
    set_weighted_sum(F);
    Square& inverted = in_V;
    set_inverse_of_divisor(inverted, F);

    // dC = dF V^-1 - F V^-1 dV V^-1
    multiply<N>(gradient, inverted, gradient);
    multiply<N>(in_M, gradient, F);
    use_product<N, N, N>(in_M, inverted, [&](int i, int j, Complex entry) { in_V(i, j) = -entry; });

    // dV = shift diag(0, d rho) + dM F + M dF
    Complex in_rho = {};
    ROLLED_FOR (int i = SPLIT; i < N; i++) add_product(in_rho, shift, in_V(i, i));
    use_product<N, N, N>(F, in_V, [&](int i, int j, Complex entry) { in_M(i, j) = entry + from_growth(i, j); });
    use_product<N, N, N>(in_V, F, [&](int i, int j, Complex entry) { gradient(i, j) += scaled_by_rho(j, entry); });

    // dM = dF diag(rho, 1) + F diag(d rho, 0)
    gradient.fill([&](int i, int j) { return gradient(i, j) + scaled_by_rho(i, in_M(i, j)); });
    each_entry<SPLIT, N>([&](int i, int j) { add_product(in_rho, in_M(i, j), F(j, i)); });

    // The first rows of F are divided by rho.
    const Complex per_rho = reciprocal(rho);
    each_entry<SPLIT, N>([&](int i, int j) { subtract_product(in_rho, gradient(j, i), per_rho * F(i, j)); });
    return in_rho;
  }
};
