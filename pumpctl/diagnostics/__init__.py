"""What a station learns of itself in service: its flow, its pumps' true curves, and what is going wrong."""
