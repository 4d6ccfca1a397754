"""Why a fit failed, or means less than it seems to. Read `convergence_errors` first."""
