"""What annotation and segmentation tools write. Their y points down."""
