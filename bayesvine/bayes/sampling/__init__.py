"""Drawing from a posterior, judging the chains, and reading stored draws."""
