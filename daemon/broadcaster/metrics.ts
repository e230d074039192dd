import { Counter, type Registry as Metrics } from 'prom-client'
import type { Sats } from '../../protocol/units.ts'
import { gaugesIn } from '../gauge.ts'
import type { Broadcaster, Job } from './interface.ts'

/** What the broadcaster counts as it works. */
export interface Counters {
  sent(kind: Job['kind'], accepted: boolean): void
  settled(ours: boolean, fee: Sats): void
}

/** Registers the broadcaster's metrics. The gauges are read at each scrape. */
export function registerMetrics(metrics: Metrics, source: Pick<Broadcaster, 'jobs' | 'feeCoins'>): Counters {
  const gauge = gaugesIn(metrics)
  gauge('bsad_broadcast_jobs', 'Transactions that must confirm.', [], () => source.jobs().length)
  gauge(
    'bsad_broadcast_jobs_stuck',
    'Those of them that are not in the mempool, or pay less than they should.',
    [],
    () => source.jobs().filter(({ problem }) => problem).length,
  )
  gauge('bsad_fee_coins_free', 'Confirmed fee coins that are not in use.', [], () => source.feeCoins().free)
  gauge('bsad_fee_coins_sats', 'The value of all confirmed fee coins.', [], () => source.feeCoins().total)
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name, help, labelNames, registers: [metrics] })
  const sent = counter('bsad_broadcast_sent_total', 'Versions offered to bitcoind.', 'kind', 'outcome')
  const settled = counter(
    'bsad_broadcast_settled_total',
    'Jobs ended by a block, by whose transaction.',
    'by',
  )
  const paid = counter('bsad_broadcast_fees_sats_total', 'What the last versions of settled jobs offered.')
  return {
    sent: (kind, accepted) => sent.inc({ kind, outcome: accepted ? 'accepted' : 'refused' }),
    settled(ours, fee) {
      settled.inc({ by: ours ? 'us' : 'other' })
      paid.inc(fee)
    },
  }
}
