/** Where things are inside the image, and how the enclave and its parent find each other. */

/** Paths inside the running enclave. */
export const paths = {
  node: '/bin/node',
  socat: '/bin/socat',
  nsm: '/dev/nsm',
  entropySource: '/sys/class/misc/hw_random/rng_current',
  program: '/app',
  /** The measured configuration. */
  config: '/app/config.json',
  /** Where the program listens for its host. */
  hostSocket: '/run/host.sock',
  /** Leads to KMS, through the parent. */
  kmsSocket: '/run/kms.sock',
} as const

/** What AWS's init starts. */
export const command = [paths.node, `${paths.program}/main.mjs`] as const
/** The program's whole environment. With no `HOME` and no `/etc/passwd`, the AWS SDK throws before any call. */
export const environment = ['LD_LIBRARY_PATH=/lib', 'HOME=/tmp', 'AWS_EC2_METADATA_DISABLED=true'] as const

/** With this argument, which the measured command lacks, the program only checks its Node. */
export const trialArgument = '--trial'
/** What the program prints when its Node passes. */
export const trialPassed = 'fit for the enclave\n'

/** The vsock address of the parent instance, as every enclave sees it. */
export const parentCid = 3
/** The enclave's vsock port, for its host's requests. */
export const enclavePort = 5000
/** The parent's vsock port, for the enclave's TLS connections to KMS. */
export const kmsPort = 8000
