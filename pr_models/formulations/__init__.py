"""PageRank optimisation as a programme in the occupation measure `ρ_ij = π_i P_ij`.

The results cited here are those of Fercoq, Akian, Bouhtou and Gaubert, arXiv:1011.2348.

| file            | block of the programme                  | in the paper                |
| flow_polytope   | `ρ` is a stationary flow                | Proposition 1               |
| local           | constraints on one page's links, lifted | Proposition 2, Theorem 1    |
| coupling        | ergodic constraints, and the objective  | Proposition 11              |
| entropy         | the entropy of `ρ`                      | Remark 15                   |

These four build one sparse `Programme`, which `translation` hands to cvxpy or Pyomo. `paper` has
the same programme in each library, with `ρ` as a dense variable. `integer`, `concave` and
`teleportation` go beyond the paper, and `large` keeps the LP small on large graphs.
"""
