"""What every other package builds on: detections, movies, posteriors, errors and atomic writes."""
