"""What the numbers reveal where a file does not say it: the domain, β, the statistic and the sign."""
