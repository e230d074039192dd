import type { Command } from 'commander'

/** Commands that one module registers. */
interface Group {
  /** Each command's usage and description, as the help lists it. A test holds them equal to the commands' own. */
  help: Record<string, string>
  load(): Promise<{ register(program: Command): void }>
}

/** Every command. A module is loaded only when one of its commands is asked for. */
export const groups: Group[] = [
  {
    help: { 'demo [options] [scenario]': 'play a scenario on a fresh local devnet' },
    load: () => import('./demo.ts'),
  },
  {
    help: { 'devnet [options]': 'run local chains and a node for each role, until stopped' },
    load: () => import('./devnet.ts'),
  },
  {
    help: { 'init [options]': 'write a commented config and encrypted keys' },
    load: () => import('./node/init.ts'),
  },
  { help: { config: 'work with config files' }, load: () => import('./node/config.ts') },
  {
    help: { keys: "show a node's addresses, or make keys to replace some of its own" },
    load: () => import('./node/keys.ts'),
  },
  {
    help: {
      'doctor [options]':
        'check bitcoind, ZMQ, the Ethereum endpoints, the enclave, the fee coins and the clock',
    },
    load: () => import('./doctor/doctor.ts'),
  },
  { help: { 'run [options]': 'run the daemon until it is stopped' }, load: () => import('./node/run.ts') },
  {
    help: { deploy: 'deploy the registry, an adapter or an upgrade' },
    load: () => import('./registry/deploy.ts'),
  },
  {
    help: { governance: "the TO's governance of the registry" },
    load: () => import('./registry/governance.ts'),
  },
  {
    help: { reserves: "show the TO's reserves, and pay from them without breaking the chain of payouts" },
    load: () => import('./operator/reserves.ts'),
  },
  {
    help: { attestation: 'work with Nitro attestation documents' },
    load: () => import('./enclave/attestation.ts'),
  },
  {
    help: { 'derive <file>': "print an instance's addresses and transactions, offline" },
    load: () => import('./derive.ts'),
  },
  {
    help: {
      'rpc [options] <method> [params]': 'call a JSON-RPC method of a running node, and print its result',
    },
    load: () => import('./node/rpc.ts'),
  },
  {
    help: {
      'deposit [options] [amount...]':
        'lock bitcoin in a vault and have tokens minted; with no amount, follow a deposit under way',
    },
    load: () => import('./depositor/deposit.ts'),
  },
  {
    help: { 'status [options]': 'show your accounts, deposits, redemptions and warnings' },
    load: () => import('./depositor/status.ts'),
  },
  {
    help: {
      'withdraw [options] [deposits...]': 'burn tokens and bring their coins back to the return address',
      'surrender [options] <deposits...>':
        'drop the records of coins that the TO holds, so that their tokens can be redeemed',
      'redeem [options] [amount...]':
        "burn spare tokens for bitcoin from the TO's reserves; with no amount, follow those under way",
      'reorder [options] <deposits...>': 'choose which deposits a rebalance takes first',
    },
    load: () => import('./depositor/withdraw.ts'),
  },
  {
    help: { recover: 'prepare for an exit without bsad and without the TO' },
    load: () => import('./depositor/recover.ts'),
  },
  {
    help: { enclave: "build, check and run the AO's enclave image" },
    load: () => import('./enclave/enclave.ts'),
  },
  {
    help: { oracle: "an AO's status, availability, versions and checkpoints" },
    load: () => import('./oracle/oracle.ts'),
  },
]
