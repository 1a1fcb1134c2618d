"""From a covariance to intervals that hold in small samples too."""
