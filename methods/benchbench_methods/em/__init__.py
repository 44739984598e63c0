"""`rlpf_em`: an RLPF whose regimes are found by EM before any gradient step.

Training shows the states, so finding regimes is fitting a hidden Markov mixture of regressions on
(x_{t-1}, x_t, y_t). With a fixed hidden layer each M-step has a closed form. The search is small
and needs float64, so it runs on the CPU whatever the device.
"""
