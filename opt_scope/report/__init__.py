"""What a reconstruction says about itself: report.json and the pictures."""
