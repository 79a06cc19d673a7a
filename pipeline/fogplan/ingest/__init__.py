"""Networks, traces, RSUs and regions, brought into one metric frame."""
