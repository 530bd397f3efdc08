"""Where proofs come from: a store of earlier ones, local multipliers, and the SOC and SDP relaxations."""
