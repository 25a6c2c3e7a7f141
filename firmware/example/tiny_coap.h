/* Just enough CoAP and OSCORE for the example's three requests. It is not a stack to build on: it
 * has no Echo, no block-wise uploads, and takes only piggybacked answers. */
#ifndef TINY_COAP_H
#define TINY_COAP_H

#include "ironwood_node.h"

typedef struct {
    int socket;
    uint16_t message_id;
    uint8_t sequence;
    uint8_t sender_id[4], sender_key[16], recipient_key[16], common_iv[13];
} coap_client;

typedef enum { COAP_FINISH, COAP_SENML_JSON } coap_request;

/* Those that return an int give 1 for success, which for a request means a 2.04. */
int coap_connect(coap_client *coap, const char *host, const char *port);
int coap_post_hello(coap_client *coap, const uint8_t *hello, size_t size, uint8_t *reply,
                    size_t *reply_size);
void coap_use_oscore(coap_client *coap, const ironwood_session *session);
int coap_post_protected(coap_client *coap, coap_request request, const uint8_t *payload, size_t size);

#endif
