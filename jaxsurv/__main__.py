"""`python -m jaxsurv` is the `jaxsurv` command."""

from jaxsurv.cli.main import main

main()
