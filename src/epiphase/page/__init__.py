"""`results/report.html`, from the facts and figures that earlier jobs left. It imports little."""
