"""The time between spikes of a leaky integrate-and-fire neuron, in ms and mV."""

import root_increments as ri

membrane = ri.OrnsteinUhlenbeck(theta=1 / 10, mean=15, sigma=0.15**0.5)
spikes = ri.first_exit(ri.Interval(upper=15), 0, process=membrane, n_paths=1_000_000, rng=1)
mean, error = spikes.time.mean(), spikes.time.std() / 1000
print(f"mean interval {mean:.3f} +/- {error:.3f} ms, known 34.887 (Siegert's formula)")
